"""Find the table in a file: named columns of numbers, whatever they mean."""
