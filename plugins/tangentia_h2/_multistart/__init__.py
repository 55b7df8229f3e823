"""What makes the methods multi-start: the starts, the choice among them, and trades of modes."""
