"""All that a producer and an analyst share: the copies, and how they were made."""
