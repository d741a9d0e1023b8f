"""What a cell means: numbers, dates, times and quality codes as plants write them."""
