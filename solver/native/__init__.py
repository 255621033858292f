"""The stepping loop, and how it becomes machine code or C."""
