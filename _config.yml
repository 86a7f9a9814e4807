title: Valid Inference from Synthetic Data
author: the synthlib contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, _build, .*_cache, .hypothesis, exercises, "**.ipynb_checkpoints"]

execute:
  execute_notebooks: "off"  # The notebooks hold their outputs; `make rerun` renews them.
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

latex:
  latex_documents:
    targetname: book.tex

bibtex_bibfiles: [book/references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx_exercise
    - sphinx_proof
    - sphinx-mathjax-offline
  local_extensions:
    online: tools
    pdf_layout: tools
    quick_build: tools
    sources: tools
    without_thebe: tools
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    html_context:
      default_mode: auto  # Without it the theme logs an error on every page.
    html_css_files: [book.css]
    html_static_path: [book/_static]
    html_theme_options:
      navbar_persistent: []
      use_download_button: true
      home_page_in_toc: true
      extra_footer: Text under CC BY 4.0; code under the MIT licence.
    latex_additional_files: [book/_latex/bbm.sty, book/_latex/booklayout.sty]
    latex_domain_indices: false  # They list only the theorems' labels.
    latex_elements:
      # Small enough for a line of code, or a printed table, to fit the page.
      fvset: \fvset{fontsize=\footnotesize}
      extraclassoptions: oneside  # No blank page before a chapter.
      # A figure stays beside its text, and can stand in a solution's box.
      figure_align: H
      fncychap: ""
      preamble: \usepackage{booklayout}
    math_eqref_format: "({number})"
    napoleon_use_ivar: true
    napoleon_use_rtype: false
    nb_merge_streams: true
    nb_render_markdown_format: myst
    # Types in docstrings belong to other projects, whose inventories are online.
    nitpick_ignore_regex: [["py:(class|obj)", ".*"]]
    numfig_secnum_depth: 1
