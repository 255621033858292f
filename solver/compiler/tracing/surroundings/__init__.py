"""What a method can reach beside its arguments, and the private copies that it is given."""
