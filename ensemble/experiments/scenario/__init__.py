"""Error experiments after Kinnaert (2016): simulate in a true Earth, locate under other assumptions, compare."""
