# `vocdm book` runs the notebooks and hands Jupyter Book a staged copy of the pages, with this configuration.
title: VOCDM, computed
author: the vocdm contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, generated, ".*"]

bibtex_bibfiles: [references.bib]

execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [dollarmath]

sphinx:
  extra_extensions: [sphinx.ext.autodoc, sphinx-mathjax-offline]
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_default_style: plain
    copybutton_prompt_is_regexp: true
    copybutton_prompt_text: '>>> |\.\.\. '
    html_copy_source: false
    myst_heading_anchors: 2
    nb_merge_streams: true
    html_theme_options:
      home_page_in_toc: true
      navbar_persistent: []  # else there are two search bars, and a dead menu button on phones
      use_download_button: false
      use_fullscreen_button: false
