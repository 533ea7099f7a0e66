"""Only keeps an import that release 1's manual shows."""
