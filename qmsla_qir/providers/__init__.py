"""Azure Quantum and IBM, and the records of jobs."""
