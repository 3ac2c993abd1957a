"""The mesh under a case's conditions: labelled, checked and handed out to the ranks."""
