title: Anisotropic Crowds
author: the crowdlib project
copyright: "2026"
only_build_toc_files: true
# Without these, Sphinx searches the virtual environments for pages.
exclude_patterns: [".*", crowdlib, tests, dist, README.md, chapters/data]
bibtex_bibfiles: [chapters/references.bib]

execute:
  execute_notebooks: "off"  # the extension fresh_build runs them
  stderr_output: warn

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

html:
  home_page_in_navbar: true

sphinx:
  local_extensions:
    fresh_build: chapters/_ext
    plain_pages: chapters/_ext
    key_index: chapters/_ext
    archive: chapters/_ext
  recursive_update: true
  config:
    # Jupyter Book's own list holds sphinx_thebe, which raises a script error on every page.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
      - sphinx-mathjax-offline
      - fresh_build
      - plain_pages
      - key_index
      - archive
    language: en_GB
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_use_ivar: true
    # The build uses no network, so names from other libraries cannot be linked.
    nitpick_ignore_regex:
      - ["py:.*", "(numpy|scipy|xarray|pandas|shapely|matplotlib|pydantic|pedpy|distributed|pathlib)\\..*"]
      - ["py:.*", "bool|int|float|str|tuple|list|dict|object|None|ValueError|RuntimeError|UserWarning"]
    html_static_path: [chapters/_static]
    html_css_files: [book.css]
    html_js_files: [[search.js, {defer: defer}], tables.js]
    html_favicon: chapters/_static/favicon.svg
    html_context: {default_mode: auto}  # left empty, it logs an error on every page
    html_theme_options:
      # The default adds a second search box, and leaves a dead menu button on phones.
      navbar_persistent: []
