"""Files as people really write them: read as meant, or refused with the cause and the fix."""
