"""State feedback, observers and the controllers that are made of them."""
