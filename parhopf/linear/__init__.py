"""PETSc and SLEPc pieces that know no PDE."""
