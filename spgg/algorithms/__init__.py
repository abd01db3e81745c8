"""What trains a stack. `spgg/model/catalogue.py` says what each algorithm can do."""
