"""When to ask each patient of a clinic's day to arrive: MATS (Saremi, Jula, ElMekkawy and Wang, 2015)."""
