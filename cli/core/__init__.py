"""What every command needs: its options, credentials, HTTP client and output."""
