"""What a map holds besides its sources: thermal noise, its variation, and artefacts."""
