"""Start-up, collective failure, compiled-code caching and PETSc version differences."""
