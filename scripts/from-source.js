// What the front starts in place of dist/start.js, for scripts/ropkg-dev.
require('tsx/cjs');
require('../cmd/main').start();
