"""Numbers and arrays that record what is done to them."""
