import { testMaps } from './graphs/map-tests.ts';
import { HISTORIES } from './settings.ts';

testMaps(HISTORIES);
