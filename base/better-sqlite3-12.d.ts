/** package.json installs version 12 under this name. It has the same interface as version 13. */
declare module 'better-sqlite3-12' {
  export { default } from 'better-sqlite3';
}
