"""What may be shown: codes in place of what belongs to a few vessels, and the gate that every exhibit passes."""
