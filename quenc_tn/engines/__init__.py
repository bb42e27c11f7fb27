"""What all engines share: the questions, the settings, and the interface that answers them."""
