"""What runs on Ray: the Tune trial, and the private Ray of one machine."""
