"""The expression language: parse, evaluate, differentiate and generate code."""
