"""What webhooks are sent, and which addresses they may have."""
