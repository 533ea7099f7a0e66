"""What vehicle and shore share: the messages, the outbox that holds them and the link that carries them."""
