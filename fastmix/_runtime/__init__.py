"""What every driver needs: input checks, settings, threads, progress and results."""
