"""One module a widget. Each lists its fields and prepares a job; `panel.Panel` does the rest."""
