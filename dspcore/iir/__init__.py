"""The classical IIR designs: analog prototypes, band transforms, and recipes by mask or by order."""
