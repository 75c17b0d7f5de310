import t from 'tap';
import { fuzzParsers } from '../support/fuzz/targets';

fuzzParsers(t, Number(process.env.FUZZ_FACTOR ?? 100));
