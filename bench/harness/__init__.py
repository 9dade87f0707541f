"""What a row is, and how it is raced, checked and measured."""
