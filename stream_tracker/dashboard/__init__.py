"""The web page and its API.

The page is plain ES modules in `static/`, with no build step. `static/vendor/echarts/` holds `dist/echarts.esm.min.js`
of Apache ECharts 6.1.0, unchanged from its npm package, with its licences.
"""
