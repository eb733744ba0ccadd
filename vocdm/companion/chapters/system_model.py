from vocdm.companion.chapters import Outline

OUTLINE = Outline(title="System model", build_order=80, largest_K=128)
