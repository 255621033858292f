"""The stepping loop, in the language of ../translator. It is the same for every diagram."""
