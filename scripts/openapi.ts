/** Prints the API's description, for docs/openapi.json. */
import { describeApi } from '../mirror/web/api';

console.log(JSON.stringify(describeApi(), null, 2));
