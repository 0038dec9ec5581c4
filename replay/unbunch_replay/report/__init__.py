"""The parts that HTML reports share: `page` for the shell and text, `charts` for inline SVG.

Every function takes plain text and escapes it, and returns `Markup`, which is not escaped again.
"""
