"""How one aircraft responds to gusts, turbulence and noise, under any number of laws."""
