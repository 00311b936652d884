"""Getting data: files, pairing, generators and bundled tables."""
