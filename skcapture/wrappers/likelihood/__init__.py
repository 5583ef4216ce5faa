"""Wrappers that solve a method's equations again: with a penalty, or with the size in them."""
