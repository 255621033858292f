"""From the typed, C-like Python of the loop to LLVM IR and to C99. language.py has the rules."""
