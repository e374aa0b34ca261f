"""The camera's side: pictures, their defects, the flat, and the spot that a core makes."""
