"""The stage before the round loop: classifies each row as new, already seen or scored."""
