"""What vehicle and back office share: the messages, their outbox, and the link that carries them."""
