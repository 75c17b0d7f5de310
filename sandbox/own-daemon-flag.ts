/** The first argument with which ropkg becomes a sandbox's daemon. It stands alone so that reading it loads nothing. */
export const OWN_DAEMON = '--serve-sandbox';
