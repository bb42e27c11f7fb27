"""From a circuit to an answer: picks a method and keeps to the budget."""
