"""The command that weighs more data against more runs."""
