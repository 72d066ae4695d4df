"""The fast path of the papers' graph recurrent cells."""
