"""What a law must achieve, and how one is designed and sampled."""
