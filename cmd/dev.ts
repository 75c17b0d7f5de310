/** Starts ropkg from its source; scripts/ropkg-dev runs this. */
import { start } from './main';

start();
