"""The filters, bias correction and stacking that `--merger auto` adds to the recursive merger."""
