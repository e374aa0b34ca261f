"""What widgets are made of: `panel.Panel`, its fields, its worker and its report."""
