"""What an operator does to a site: back it up, restore it, migrate it, erase a patient, and watch it."""
