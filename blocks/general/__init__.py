"""The general blocks. They use only the contract in the folder above."""
