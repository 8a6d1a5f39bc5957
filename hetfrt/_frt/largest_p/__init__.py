"""At which effect coefficients p is taken, and how its largest value is found."""
